"""flightsw in a Basilisk script of your own: it follows a turning spacecraft, in the place of simpleNav."""

from Basilisk.simulation import spacecraft
from Basilisk.utilities import SimulationBaseClass, macros

from flightsw import Camera
from hil.basilisk import StarTracker

simulation = SimulationBaseClass.SimBaseClass()
simulation.CreateNewProcess("process").addTask(simulation.CreateNewTask("task", macros.sec2nano(0.1)))

craft = spacecraft.Spacecraft()
craft.hub.sigma_BNInit = [0.1, 0.2, -0.3]
craft.hub.omega_BN_BInit = [0.01, -0.02, 0.005]

camera = Camera.from_fov(1024, 1024, 20, magnitude_limit=5.5, centroid_sigma_px=0.1, epoch=2026)
tracker = StarTracker([camera])
tracker.scStateInMsg.subscribeTo(craft.scStateOutMsg)  # and subscribe your guidance to tracker.attOutMsg

simulation.AddModelToTask("task", craft)
simulation.AddModelToTask("task", tracker)
simulation.InitializeSimulation()
simulation.ConfigureStopTime(macros.sec2nano(5))
simulation.ExecuteSimulation()

print(tracker.report.valid, tracker.attOutMsg.read().sigma_BN, craft.scStateOutMsg.read().sigma_BN)
