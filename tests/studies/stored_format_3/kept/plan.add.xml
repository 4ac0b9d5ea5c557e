<?xml version="1.0" encoding="UTF-8"?>
<additional>
    <tlLogic id="A" type="actuated" offset="0" programID="sumo-queue-6d248d5c">
        <phase duration="40" state="rrGGGg" minDur="5" maxDur="45" />
        <phase duration="3" state="rryyyy" />
        <phase duration="2" state="rrrrrr" />
        <phase duration="14" state="GGGrrr" minDur="5" maxDur="14" />
        <phase duration="3" state="yyyrrr" />
        <phase duration="2" state="rrrrrr" />
        <param key="max-gap" value="2" />
        <param key="max-gap:BA_0" value="3.5" />
        <param key="max-gap:WA_0" value="3.5" />
        <param key="sumo-queue.format" value="1" />
    </tlLogic>
    <tlLogic id="B" type="NEMA" offset="0" programID="sumo-queue-6d248d5c">
        <phase duration="90" state="rrrrGG" minDur="5" maxDur="53" vehext="1.5" yellow="3" red="2" name="2" />
        <phase duration="90" state="Ggrrrr" minDur="5" maxDur="53" vehext="1.5" yellow="3" red="2" name="6" />
        <phase duration="90" state="rrGGrr" minDur="5" maxDur="15" vehext="1" yellow="3" red="2" name="8" />
        <param key="barrier2Phases" value="2,6" />
        <param key="barrierPhases" value="8,8" />
        <param key="ring1" value="0,2,0,8" />
        <param key="ring2" value="0,6,0,8" />
        <param key="sumo-queue.format" value="1" />
    </tlLogic>
</additional>
