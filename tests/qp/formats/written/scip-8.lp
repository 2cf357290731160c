\ SCIP STATISTICS
\   Problem name     : model
\   Variables        : 6 (0 binary, 0 integer, 0 implicit integer, 6 continuous)
\   Constraints      : 6
Minimize
 Obj: +2.5 x 1 -2 x 2 -6 x 3 -4 x 4 +4 x 5 +1 x 6 -7
Subject to
 c 1: +0.5 x 1 +1.5 x 2 +0.5 x 3 +1.5 x 4 -2 x 5 <= +9.5
 c 2: +0.5 x 1 -0.5 x 2 -0.5 x 3 -0.5 x 4 -2 x 5 <= +7
 c 3: +2 x 3 -1 x 4 >= -10.5
 c 4_lhs: -1.5 x 1 +2 x 5 >= -10.5
 c 4_rhs: -1.5 x 1 +2 x 5 <= -9
 c 5: +1.5 x 1 -2 x 3 -1 x 4 >= +4
 c 6: = +0
Bounds
 -inf <= x 1 <= 2
 x 2 free
 -2.5 <= x 3 <= -2.5
 4 <= x 4
 x 5 free
 -1.5 <= x 6
End
