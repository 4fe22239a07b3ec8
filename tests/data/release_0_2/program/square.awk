$2 > 0.9 { exit 1 }
{ printf "%.17g\n", $2 ^ 2 }
