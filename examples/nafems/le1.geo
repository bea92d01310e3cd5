// Six-node triangles. Mesh it with: gmsh -2 le1.geo
Include "outline.geo";
Physical Surface("membrane") = {1};
Physical Curve("y = 0") = {1};
Physical Curve("outer") = {2};
Physical Curve("x = 0") = {3};
