\ SCIP STATISTICS
\   Problem name     : model
\   Variables        : 6 (0 binary, 0 integer, 0 implicit integer, 6 continuous)
\   Constraints      : 6
Minimize
 Obj: -5 north-x-1a +7.5 north-x-2a +6.5 north-x-3a +10.5 north-x-4a +4 north-x-5a -7
Subject to
 north-c-1a: +0.5 north-x-4a >= -0.75
 north-c-2a: +2 north-x-1a -1.5 north-x-2a +1.5 north-x-3a -2 north-x-4a <= +6.75
 north-c-3a: +0.5 north-x-2a -1 north-x-3a +0.5 north-x-4a -1 north-x-5a <= +4.75
 north-c-4a_lhs: +1 north-x-1a +1 north-x-3a +2 north-x-5a >= -3
 north-c-4a_rhs: +1 north-x-1a +1 north-x-3a +2 north-x-5a <= -1.5
 north-c-5a: -1.5 north-x-1a +0.5 north-x-2a +2 north-x-3a +2 north-x-4a +1.5 north-x-5a >= -16.25
 north-c-6a: >= +0
Bounds
 3 <= north-x-1a
 -2 <= north-x-2a
 -3.5 <= north-x-3a
 -3 <= north-x-4a <= 1
 -2 <= north-x-5a <= 2
 1 <= north-x-6a
End
