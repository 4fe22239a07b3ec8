// The files pair_* are this geometry as Gmsh 4.15 saves it, with the options in their names:
// the format, -bin, -part 2, -order 2, and -save_all with -save_parametric.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
Rectangle(2) = {1, 0, 0, 1, 1};
Coherence;
Transfinite Curve{:} = 3;
Transfinite Surface{:};
Recombine Surface{2};
Physical Surface("right", 7) = {2};
Physical Surface("all", 5) = {1, -2};
Physical Curve("edge", 5) = {1};
