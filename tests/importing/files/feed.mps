* Blend 100 kg of feed. The nutrient contents are measured, so they are not exact.
NAME          FEED
ROWS
 N  COST
 E  WEIGHT
 G  PROTEIN
 G  FAT
 L  FIBRE
COLUMNS
    BARLEY    COST              0.22   WEIGHT               1
    BARLEY    PROTEIN          0.115   FAT              0.021
    BARLEY    FIBRE            0.052
    OATS      COST              0.25   WEIGHT               1
    OATS      PROTEIN          0.119   FAT              0.056
    OATS      FIBRE            0.108
    SOY       COST              0.48   WEIGHT               1
    SOY       PROTEIN          0.462   FAT              0.017
    SOY       FIBRE            0.061
    SESAME    COST              0.57   WEIGHT               1
    SESAME    PROTEIN          0.418   FAT              0.111
    SESAME    FIBRE            0.069
RHS
    RHS       WEIGHT             100   PROTEIN             21
    RHS       FAT                  4   FIBRE              7.5
BOUNDS
 UP BND       SOY                 25
ENDATA
