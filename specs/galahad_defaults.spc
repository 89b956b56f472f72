! GALAHAD's own preconditioner, tolerances and iteration limit, which we do
! not use unless asked. For comparing logs with runeqp's.

BEGIN EQP SPECIFICATIONS
  preconditioner-used                             2
  maximum-number-of-cg-iterations                 200
  inner-iteration-relative-accuracy-required      1.0D-2
  inner-iteration-absolute-accuracy-required      1.4901161193847656D-8
END EQP SPECIFICATIONS
