// Twenty-node hexahedra: gmsh -3 le10.geo
// Ten-node tetrahedra: gmsh -3 le10.geo -setnumber bricks 0 -o le10-tetrahedra.msh
DefineConstant[bricks = 1];
Include "outline.geo";
If (bricks)
  Transfinite Curve{1, -3} = 13 Using Bump 0.2;  // Finer at the hole and at the support.
  Transfinite Curve{2, -4} = 13 Using Progression 1.25;
  Transfinite Surface{1};
  Recombine Surface{1};
  top[] = Extrude {0, 0, 0.3} {Surface{1}; Layers{{1, 1, 1}, {0.55, 0.85, 1}}; Recombine;};
  bottom[] = Extrude {0, 0, -0.3} {Surface{1}; Layers{2}; Recombine;};
Else
  top[] = Extrude {0, 0, 0.3} {Surface{1};};
  bottom[] = Extrude {0, 0, -0.3} {Surface{1};};
  MeshSize{2} = 0.12;
  MeshSize{Point In BoundingBox{1.9, -0.1, 0.2, 2.1, 0.1, 0.4}} = 0.03;
  MeshSize{Point In BoundingBox{1.9, -0.1, -0.4, 2.1, 0.1, -0.2}} = 0.15;
EndIf
Physical Volume("plate") = {top[1], bottom[1]};
Physical Surface("top") = {top[0]};
Physical Surface("y = 0") = {top[2], bottom[2]};
Physical Surface("outer") = {top[3], bottom[3]};
Physical Surface("x = 0") = {top[4], bottom[4]};
Physical Curve("mid-line") = {2};
