! A step of length at most 0.5 from the least-norm feasible point, as in SQP.
! The radius is measured in G's norm, so G = I makes it Euclidean.

BEGIN EQP SPECIFICATIONS
  preconditioner-used                             1
  trust-region-radius                             0.5
END EQP SPECIFICATIONS
