* SCIP STATISTICS
*   Problem name     : model
*   Variables        : 6 (0 binary, 0 integer, 0 implicit integer, 6 continuous)
*   Constraints      : 6
NAME          model
OBJSENSE
  MIN
ROWS
 N  Obj 
 L  c 1 
 L  c 2 
 G  c 3 
 L  c 4 
 G  c 5 
 E  c 6 
COLUMNS
    x 1       Obj                            2.5  c 5                            1.5 
    x 1       c 4                           -1.5  c 1                            0.5 
    x 1       c 2                            0.5 
    x 2       c 1                            1.5  Obj                             -2 
    x 2       c 2                           -0.5 
    x 3       c 1                            0.5  Obj                             -6 
    x 3       c 2                           -0.5  c 3                              2 
    x 3       c 5                             -2 
    x 4       c 1                            1.5  c 2                           -0.5 
    x 4       c 3                             -1  Obj                             -4 
    x 4       c 5                             -1 
    x 5       c 1                             -2  Obj                              4 
    x 5       c 2                             -2  c 4                              2 
    x 6       Obj                              1 
RHS
    RHS       c 1                            9.5  c 2                              7 
    RHS       c 3                          -10.5  c 4                             -9 
    RHS       c 5                              4  c 6                              0 
    RHS       Obj                              7 
RANGES
    RANGE     c 4                            1.5 
BOUNDS
 MI Bound     x 1                                
 UP Bound     x 1                              2 
 FR Bound     x 2                                
 FX Bound     x 3                           -2.5 
 LO Bound     x 4                              4 
 PL Bound     x 4                                
 FR Bound     x 5                                
 LO Bound     x 6                           -1.5 
 PL Bound     x 6                                
ENDATA