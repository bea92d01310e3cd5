// An aluminium block with a drilled channel for water, and a round heater on top. Lengths in m.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 0.06, 0.04, 0.02};
Cylinder(2) = {0, 0.02, 0.009, 0.06, 0, 0, 0.005};
Cylinder(3) = {0.03, 0.02, 0.02, 0, 0, 0.004, 0.01};
BooleanUnion(4) = {Volume{1}; Delete;}{Volume{3}; Delete;};
BooleanDifference(5) = {Volume{4}; Delete;}{Volume{2}; Delete;};

e = 1e-4;
Physical Surface("channel") = Surface In BoundingBox{-e, 0.015-e, 0.004-e, 0.06+e, 0.025+e, 0.014+e};
Physical Surface("heater") = Surface In BoundingBox{0, 0, 0.024-e, 0.06, 0.04, 0.024+e};
