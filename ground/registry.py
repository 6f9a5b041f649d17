"""Every type of model, reference, sensor and law, as "module:Class" below `midcourse.ground`.

A new one is one file and one line here.
"""

MODELS = {
    "cr3bp": "models.cr3bp:ThreeBody",
    "hill": "models.hill:Hill",
    "two_body": "models.two_body:TwoBody",
    "ephemeris": "models.ephemeris:Ephemeris",
    "custom": "models.custom:Custom",
}
REFERENCES = {
    "coast": "references.coast:Coast",
    "periodic": "references.periodic:Periodic",
    "optimal": "references.optimal:Optimal",
    "least_covariance": "references.least_covariance:LeastCovariance",
    "file": "references.file:FromFile",
}
SENSORS = {
    "range": "sensors.point:Range",
    "range_rate": "sensors.point:RangeRate",
    "bearing": "sensors.point:Bearing",
    "custom": "sensors.custom:CustomSensor",
}
LAWS = {
    "robust": "laws.robust:Robust",
    "lqr": "laws.lqr:Lqr",
    "cautious": "laws.cautious:Cautious",
    "joint": "laws.joint:Joint",
    "open_loop": "laws.open_loop:OpenLoop",
    "tracking": "laws.tracking:Tracking",
    "refined": "laws.refined:Refined",
    "costate_map": "laws.costate_map:CostateMap",
    "hjb": "laws.hjb:Hjb",
    "perturbed_hjb": "laws.perturbed_hjb:PerturbedHjb",
    "replan": "laws.replan:Replan",
}
