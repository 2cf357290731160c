\ SCIP STATISTICS
\   Problem name     : model
\   Variables        : 6 (0 binary, 0 integer, 0 implicit integer, 6 continuous)
\   Constraints      : 6
Maximize
 Obj: +7 x[1,a-b] -5.5 x[2,a-b] +11.5 x[3,a-b] +0.5 x[4,a-b] +3 x[5,a-b] +2.5
Subject to
 c[1,a-b]: +0.5 x[1,a-b] +2 x[3,a-b] -2 x[4,a-b] <= +99
 c[2,a-b]: -1.5 x[3,a-b] -2 x[5,a-b] >= +7
 c[3,a-b]: -1.5 x[1,a-b] +2 x[2,a-b] -1.5 x[3,a-b] +1 x[5,a-b] >= +8.25
 c[4,a-b]: -1 x[1,a-b] -0.5 x[2,a-b] +2 x[4,a-b] -1.5 x[5,a-b] <= +5.5
 c[5,a-b]: +1.5 x[1,a-b] +1.5 x[2,a-b] -1.5 x[3,a-b] -0.5 x[4,a-b] >= +10.75
 c[6,a-b]: <= +0
Bounds
 -inf <= x[1,a-b] <= 1.5
 -inf <= x[2,a-b] <= 2.5
 -inf <= x[3,a-b] <= -4
 2.5 <= x[4,a-b] <= 2.5
 -0.5 <= x[5,a-b] <= -0.5
 x[6,a-b] free
End
