// A disc of radius 0.5 in a collar 0.26 thick. To mesh it: gmsh -2 -format msh41 disc.geo
SetFactory("OpenCASCADE");
Disk(1) = {0.5, 0.5, 0, 0.5};
Disk(2) = {0.5, 0.5, 0, 0.76};
BooleanDifference(3) = {Surface{2}; Delete;}{Surface{1};};
Coherence;
Physical Surface("domain", 1) = {1};
Physical Surface("collar", 2) = {3};

// Cells widen away from the disc.
Field[1] = MathEval;
Field[1].F = "0.03 + 0.12 * Max(0, Sqrt((x - 0.5)^2 + (y - 0.5)^2) - 0.55)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
