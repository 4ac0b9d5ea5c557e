<?xml version="1.0" encoding="UTF-8"?>
<additional>
    <tlLogic id="A" type="static" offset="0" programID="sumo-queue-9a703290">
        <phase duration="70" state="rrGGGg" minDur="5" maxDur="50" />
        <phase duration="3" state="rryyyy" />
        <phase duration="2" state="rrrrrr" />
        <phase duration="10" state="GGGrrr" minDur="5" maxDur="50" />
        <phase duration="3" state="yyyrrr" />
        <phase duration="2" state="rrrrrr" />
        <param key="sumo-queue.format" value="1" />
    </tlLogic>
</additional>
