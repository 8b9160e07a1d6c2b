"""The caller's callbacks made safe, and the quadratic model that they give at a point."""
