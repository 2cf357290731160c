\Problem name: 

Minimize
obj: -9 x0 + 3.50000 x1 -12.50000 x3 + 1.50000 x4
Subject To
cons0:  1.50000 x0 + 2 x1 <= 99
cons1:  - x0 + 1.50000 x1 -0.50000 x3 + 0.50000 x4 <= -4
cons2:  -2 x1 + x3 + 1.50000 x4 <= 99
cons3:  1.50000 x0 - x1 + 1.50000 x3 -1.50000 x4 <= 12
cons4:  -1.50000 x0 -1.50000 x3 >= -6
cons5:  >= -1.50000
Bounds
 -1.50000 <= x0
 x2 Free
x3 <= 4
 x3 Free
x4 <= -4
 x4 Free
x5 <= -0.50000
 x5 Free
End
