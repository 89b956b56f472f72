! A starting point: show both phases and the solution, at full accuracy.

BEGIN RUNEQP SPECIFICATIONS
  print-full-solution                             YES
END RUNEQP SPECIFICATIONS

BEGIN EQP SPECIFICATIONS
  print-level                                     1
END EQP SPECIFICATIONS
