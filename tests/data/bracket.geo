// A box of hexahedra, prisms, pyramids and tetrahedra, with overlapping groups. Its volume is 3.
// The bracket-*.msh files beside this are Gmsh's own output for it, in each of its formats.
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1, 1, 0}; Point(4) = {0, 1, 0};
Point(5) = {2, 0, 0}; Point(6) = {2, 1, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Line(5) = {2, 5}; Line(6) = {5, 6}; Line(7) = {6, 3};
Curve Loop(1) = {1 : 4}; Plane Surface(1) = {1};
Curve Loop(2) = {5, 6, 7, -2}; Plane Surface(2) = {2};
Transfinite Curve{:} = 3; Transfinite Surface{1}; Recombine Surface{1};
bricks() = Extrude {0, 0, 1} {Surface{1}; Layers{2}; Recombine;};
prisms() = Extrude {0, 0, 1} {Surface{2}; Layers{2}; Recombine;};
roof() = Extrude {0, 0, 1} {Surface{bricks(0)};};
Physical Volume("Sockel für alles", 1) = {bricks(1), prisms(1)};
Physical Volume("屋根", 2) = {roof(1)};
Physical Volume(3) = {bricks(1), roof(1)};
Physical Surface(3) = {1, 2};
Physical Surface("inner wall", 7) = {bricks(0)};
Physical Curve("edge", 1) = {1, -5};
Physical Point("corner", 1) = {6};
Mesh.MeshSizeMin = 1;
