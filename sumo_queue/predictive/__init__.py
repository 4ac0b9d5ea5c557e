"""Predictive control: the lanes as finite queues, run a minute ahead under many schedules of greens.

`sight` reads the vehicles, and `tables` holds the roads and signals as arrays. `tracking` follows each
vehicle to its next stop lines, `queues` lines up those of one signal, and `schedule` finds its best greens.
`controller` ties them together.
"""
