// A channel with a round obstacle in the middle.
SetFactory("OpenCASCADE");
Rectangle(1) = {-1, -0.6, 0, 2, 1.2};
Disk(2) = {0, 0, 0, 0.3};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
Physical Surface(1) = {3};
Mesh.MeshSizeMin = 0.05;
Mesh.MeshSizeMax = 0.05;
