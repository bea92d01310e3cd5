// A quarter of the region between two ellipses, in metres, from the NAFEMS benchmarks LE1 and LE10.
Point(1) = {0, 0, 0};
Point(2) = {2, 0, 0, 0.015}; Point(3) = {3.25, 0, 0, 0.3};
Point(4) = {0, 2.75, 0, 0.45}; Point(5) = {0, 1, 0, 0.35};
Line(1) = {2, 3}; Ellipse(2) = {3, 1, 3, 4}; Line(3) = {4, 5}; Ellipse(4) = {5, 1, 2, 2};
Curve Loop(1) = {1 : 4};
Plane Surface(1) = {1};
Mesh.ElementOrder = 2;
Mesh.SecondOrderIncomplete = 1;
