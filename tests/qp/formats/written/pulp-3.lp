\* plan *\
Minimize
OBJ: 3 1x + 2x - 7 3x + 4 4x
Subject To
1c_least: 0.5 2x - 2 3x - 5x >= 5.75
2c: - 1.5 4x + 5x = 0.5
3c: - 1.5 2x - 0.5 4x = 6.25
4c: - 0.5 1x + 0.5 3x + 0.5 4x <= 99
5c: 1.5 3x - 5x <= -1.25
_dummy: __dummy = 0
6c_least: __dummy >= 0
Bounds
 2.5 <= 1x
 2x free
 -4 <= 3x
 -2 <= 4x
 -inf <= 5x <= 0
End
