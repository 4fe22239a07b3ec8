// The unit square with a collar 0.25 thick.
h = 0.125;
Point(1) = {0, 0, 0, h};
Point(2) = {1, 0, 0, h};
Point(3) = {1, 1, 0, h};
Point(4) = {0, 1, 0, h};
Point(5) = {-0.25, -0.25, 0, h};
Point(6) = {1.25, -0.25, 0, h};
Point(7) = {1.25, 1.25, 0, h};
Point(8) = {-0.25, 1.25, 0, h};
For i In {0:3}
  Line(1 + i) = {1 + i, 1 + (i + 1) % 4};
  Line(5 + i) = {5 + i, 5 + (i + 1) % 4};
EndFor
Curve Loop(1) = {1:4};
Curve Loop(2) = {5:8};
Plane Surface(1) = {1};
Plane Surface(2) = {2, 1};
Physical Surface("domain", 1) = {1};
Physical Surface("collar", 2) = {2};
Physical Curve("edge", 1) = {1:4};
