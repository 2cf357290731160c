* SCIP STATISTICS
*   Problem name     : model
*   Variables        : 6 (0 binary, 0 integer, 0 implicit integer, 6 continuous)
*   Constraints      : 6
NAME          model
OBJSENSE
  MAX
ROWS
 N  Obj 
 L  c[1,a-b] 
 G  c[2,a-b] 
 G  c[3,a-b] 
 L  c[4,a-b] 
 G  c[5,a-b] 
 L  c[6,a-b] 
COLUMNS
    x[1,a-b]  Obj                              7  c[1,a-b]                       0.5 
    x[1,a-b]  c[5,a-b]                       1.5  c[4,a-b]                        -1 
    x[1,a-b]  c[3,a-b]                      -1.5 
    x[2,a-b]  c[3,a-b]                         2  c[5,a-b]                       1.5 
    x[2,a-b]  Obj                           -5.5  c[4,a-b]                      -0.5 
    x[3,a-b]  c[3,a-b]                      -1.5  Obj                           11.5 
    x[3,a-b]  c[2,a-b]                      -1.5  c[1,a-b]                         2 
    x[3,a-b]  c[5,a-b]                      -1.5 
    x[4,a-b]  Obj                            0.5  c[1,a-b]                        -2 
    x[4,a-b]  c[4,a-b]                         2  c[5,a-b]                      -0.5 
    x[5,a-b]  Obj                              3  c[2,a-b]                        -2 
    x[5,a-b]  c[4,a-b]                      -1.5  c[3,a-b]                         1 
    x[6,a-b]  Obj                              0 
RHS
    RHS       c[1,a-b]                        99  c[2,a-b]                         7 
    RHS       c[3,a-b]                      8.25  c[4,a-b]                       5.5 
    RHS       c[5,a-b]                     10.75  c[6,a-b]                         0 
    RHS       Obj                           -2.5 
BOUNDS
 MI Bound     x[1,a-b]                           
 UP Bound     x[1,a-b]                       1.5 
 MI Bound     x[2,a-b]                           
 UP Bound     x[2,a-b]                       2.5 
 MI Bound     x[3,a-b]                           
 UP Bound     x[3,a-b]                        -4 
 FX Bound     x[4,a-b]                       2.5 
 FX Bound     x[5,a-b]                      -0.5 
 FR Bound     x[6,a-b]                           
ENDATA