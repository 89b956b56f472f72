! Write each of runeqp's files into the working directory.

BEGIN RUNEQP SPECIFICATIONS
  write-problem-data                              YES
  write-solution                                  YES
  write-result-summary                            YES
  write-oneline-result-summary                    YES
END RUNEQP SPECIFICATIONS

BEGIN EQP SPECIFICATIONS
  generate-sif-file                               YES
END EQP SPECIFICATIONS
