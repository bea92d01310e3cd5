// An aluminium heat sink with a copper slug let into its base. Lengths are in metres.
// Mesh it with: gmsh -3 heat_sink.geo
SetFactory("OpenCASCADE");

width = 0.060; depth = 0.040; base = 0.006;
fins = 6; fin = 0.003; height = 0.024;
radius = 0.010; slug = 0.004;

Box(1) = {0, 0, 0, width, depth, base};
For i In {0 : fins - 1}
  Box(10 + i) = {i * (width - fin) / (fins - 1), 0, base, fin, depth, height};
EndFor
BooleanUnion(2) = {Volume{1}; Delete;}{Volume{10 : 9 + fins}; Delete;};
Cylinder(3) = {width / 2, depth / 2, 0, 0, 0, slug, radius};
BooleanFragments{Volume{2, 3}; Delete;}{}  // The two materials share their faces.

e = 1e-6;
left = width / 2 - radius - e; right = width / 2 + radius + e;
copper() = Volume In BoundingBox{left, -e, -e, right, depth + e, slug + e};
aluminium() = Volume{:};
aluminium() -= copper();
chip() = Surface In BoundingBox{left, -e, -e, right, depth + e, e};
underside() = Surface In BoundingBox{-e, -e, -e, width + e, depth + e, e};
air() = Abs(CombinedBoundary{Volume{:};});
air() -= underside();
underside() -= chip();

Physical Volume("aluminium") = aluminium();
Physical Volume("copper") = copper();
Physical Surface("chip") = chip();
Physical Surface("underside") = underside();
Physical Surface("air") = air();

Mesh.MeshSizeMax = 0.0055;
Mesh.MeshSizeFromCurvature = 20;
