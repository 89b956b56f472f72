! Follow CG row by row with a diagonal preconditioner, and stop early.

BEGIN EQP SPECIFICATIONS
  print-level                                     2
  preconditioner-used                             3
  inner-iteration-relative-accuracy-required      1.0D-6
END EQP SPECIFICATIONS

BEGIN GLTR SPECIFICATIONS
  print-level                                     1
END GLTR SPECIFICATIONS
