from flightsw_ext.methods.method import Method

GRID_SIDE: int

class Grid(Method): ...
