<?xml version="1.0" encoding="UTF-8"?>
<additional>
    <tlLogic id="C" type="static" offset="0" programID="sumo-queue-9ba2016a">
        <phase duration="9" state="GGgrrrGGgrrr" />
        <phase duration="3" state="yyyrrryyyrrr" />
        <phase duration="45" state="rrrGGgrrrGGg" />
        <phase duration="3" state="rrryyyrrryyy" />
        <param key="sumo-queue.format" value="1" />
    </tlLogic>
</additional>
