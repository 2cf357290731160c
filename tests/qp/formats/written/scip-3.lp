\ SCIP STATISTICS
\   Problem name     : model
\   Variables        : 6 (0 binary, 0 integer, 0 implicit integer, 6 continuous)
\   Constraints      : 6
Minimize
 Obj: +3 1x +1 2x -7 3x +4 4x
Subject to
 1c: +0.5 2x -2 3x -1 5x >= +5.75
 2c: -1.5 4x +1 5x = +0.5
 3c: -1.5 2x -0.5 4x = +6.25
 4c: -0.5 1x +0.5 3x +0.5 4x <= +99
 5c: +1.5 3x -1 5x <= -1.25
 6c: >= +0
Bounds
 2.5 <= 1x
 2x free
 -4 <= 3x
 -2 <= 4x
 -inf <= 5x <= 0
 6x free
End
