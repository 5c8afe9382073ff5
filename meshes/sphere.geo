// The surface of the unit ball.
SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 1};
Delete {Volume{1};}
Physical Surface(1) = {1};
Mesh.MeshSizeMax = 0.11;
