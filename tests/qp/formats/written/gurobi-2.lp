\ LP format - for model browsing. Use MPS format to capture full model detail.
Minimize
  - 66 north-x-1a + 26.5 north-x-2a + 44.5 north-x-3a + 33.5 north-x-4a
   - 34 north-x-5a - 49.5 north-x-6a - 7 Constant + [ 8 north-x-1a ^2
   - 4 north-x-1a * north-x-2a - 8 north-x-1a * north-x-3a
   - 8 north-x-1a * north-x-4a + 8 north-x-1a * north-x-5a
   + 12 north-x-1a * north-x-6a + north-x-2a ^2 + 4 north-x-2a * north-x-3a
   - 4 north-x-2a * north-x-5a - 4 north-x-2a * north-x-6a
   + 4 north-x-3a ^2 - 8 north-x-3a * north-x-5a
   - 8 north-x-3a * north-x-6a + 4 north-x-4a ^2
   - 4 north-x-4a * north-x-6a + 4 north-x-5a ^2
   + 8 north-x-5a * north-x-6a + 5 north-x-6a ^2 ] / 2 
Subject To
 north-c-2a: 2 north-x-1a - 1.5 north-x-2a + 1.5 north-x-3a - 2 north-x-4a
   <= 6.75
 north-c-3a: 0.5 north-x-2a - north-x-3a + 0.5 north-x-4a - north-x-5a
   <= 4.75
 north-c-4a: north-x-1a + north-x-3a + 2 north-x-5a <= -1.5
 north-c-4a_least: north-x-1a + north-x-3a + 2 north-x-5a >= -3
 north-c-5a_least: - 1.5 north-x-1a + 0.5 north-x-2a + 2 north-x-3a
   + 2 north-x-4a + 1.5 north-x-5a >= -16.25
 north-c-6a_least: >= 0
Lazy Constraints
 north-c-1a_least: 0.5 north-x-4a >= -0.75
Bounds
\ Note: variable lower bounds are 0 unless specified otherwise
 north-x-1a >= 3
 north-x-2a >= -2
 north-x-3a >= -3.5
 -3 <= north-x-4a <= 1
 -2 <= north-x-5a <= 2
 north-x-6a >= 1
 Constant = 1
End
