\ Two products, and a line that may be opened.
Maximize
 profit: 3 make[1] + 4.5 make[2] - 10 open + 2
Subject To
 hours: 1.5 make[1] + 2.5 make[2] <= 20
 line: make[2] - 6 open <= 0
 make[1] - spare = 1
Bounds
 make[1] <= 7
 spare free
Generals
 make[2]
Binaries
 open
End
