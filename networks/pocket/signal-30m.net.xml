<?xml version="1.0" encoding="UTF-8"?>

<net version="1.20" junctionCornerDetail="5" limitTurnSpeed="5.50" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/net_file.xsd">

    <location netOffset="600.00,100.00" convBoundary="0.00,0.00,800.00,200.00" origBoundary="-600.00,-100.00,200.00,100.00" projParameter="!"/>

    <edge id=":C_0" function="internal">
        <lane id=":C_0_0" index="0" speed="13.89" length="11.20" shape="607.20,101.60 596.00,101.60"/>
    </edge>
    <edge id=":C_1" function="internal">
        <lane id=":C_1_0" index="0" speed="13.89" length="17.60" shape="601.60,89.60 601.60,107.20"/>
    </edge>
    <edge id=":C_2" function="internal">
        <lane id=":C_2_0" index="0" speed="13.89" length="11.77" shape="596.00,95.20 599.50,95.70 601.91,96.80 604.16,97.90 607.20,98.40"/>
    </edge>
    <edge id=":C_3" function="internal">
        <lane id=":C_3_0" index="0" speed="7.33" length="2.51" shape="596.00,98.40 598.45,98.95"/>
    </edge>
    <edge id=":C_4" function="internal">
        <lane id=":C_4_0" index="0" speed="7.33" length="9.21" shape="598.45,98.95 600.20,100.60 601.25,103.35 601.60,107.20"/>
    </edge>
    <edge id=":split_0" function="internal">
        <lane id=":split_0_0" index="0" speed="13.89" length="1.60" shape="560.00,98.40 560.00,95.20"/>
        <lane id=":split_0_1" index="1" speed="13.89" length="1.60" shape="560.00,98.40 560.00,98.40"/>
    </edge>

    <edge id="east" from="C" to="E" priority="2">
        <lane id="east_0" index="0" speed="13.89" length="192.80" shape="607.20,98.40 800.00,98.40"/>
    </edge>
    <edge id="north" from="C" to="N" priority="1">
        <lane id="north_0" index="0" speed="13.89" length="92.80" shape="601.60,107.20 601.60,200.00"/>
    </edge>
    <edge id="opposing" from="E" to="C" priority="2">
        <lane id="opposing_0" index="0" speed="13.89" length="192.80" shape="800.00,101.60 607.20,101.60"/>
    </edge>
    <edge id="pocket" from="split" to="C" priority="2" length="30.00">
        <lane id="pocket_0" index="0" speed="13.89" length="30.00" shape="560.00,95.20 596.00,95.20"/>
        <lane id="pocket_1" index="1" speed="13.89" length="30.00" shape="560.00,98.40 596.00,98.40"/>
    </edge>
    <edge id="shared" from="W" to="split" priority="2">
        <lane id="shared_0" index="0" speed="13.89" length="560.00" shape="0.00,98.40 560.00,98.40"/>
    </edge>
    <edge id="side" from="S" to="C" priority="1">
        <lane id="side_0" index="0" speed="13.89" length="89.60" shape="601.60,0.00 601.60,89.60"/>
    </edge>
    <edge id="west" from="C" to="X" priority="2">
        <lane id="west_0" index="0" speed="13.89" length="196.00" shape="596.00,101.60 400.00,101.60"/>
    </edge>

    <tlLogic id="C" type="static" programID="0" offset="0">
        <phase duration="27" state="GrGg"/>
        <phase duration="3"  state="yryy"/>
        <phase duration="27" state="rGrr"/>
        <phase duration="3"  state="ryrr"/>
    </tlLogic>

    <junction id="C" type="traffic_light" x="600.00" y="100.00" incLanes="opposing_0 side_0 pocket_0 pocket_1" intLanes=":C_0_0 :C_1_0 :C_2_0 :C_4_0" shape="600.00,107.20 603.20,107.20 603.64,104.98 604.20,104.20 604.98,103.64 605.98,103.31 607.20,103.20 607.20,96.80 604.98,96.00 604.20,95.00 603.64,93.60 603.31,91.80 603.20,89.60 600.00,89.60 599.56,91.82 599.00,92.60 598.22,93.16 597.22,93.49 596.00,93.60 596.00,103.20 598.22,103.64 599.00,104.20 599.56,104.98 599.89,105.98">
        <request index="0" response="0000" foes="1010" cont="0"/>
        <request index="1" response="1101" foes="1101" cont="0"/>
        <request index="2" response="0000" foes="0010" cont="0"/>
        <request index="3" response="0001" foes="0011" cont="1"/>
    </junction>
    <junction id="E" type="dead_end" x="800.00" y="100.00" incLanes="east_0" intLanes="" shape="800.00,100.00 800.00,96.80 800.00,100.00"/>
    <junction id="N" type="dead_end" x="600.00" y="200.00" incLanes="north_0" intLanes="" shape="603.20,200.00 600.00,200.00"/>
    <junction id="S" type="dead_end" x="600.00" y="0.00" incLanes="" intLanes="" shape="600.00,0.00 603.20,0.00"/>
    <junction id="W" type="dead_end" x="0.00" y="100.00" incLanes="" intLanes="" shape="0.00,100.00 0.00,96.80"/>
    <junction id="X" type="dead_end" x="400.00" y="100.00" incLanes="west_0" intLanes="" shape="400.00,103.20 400.00,100.00"/>
    <junction id="split" type="priority" x="560.00" y="100.00" incLanes="shared_0" intLanes=":split_0_0 :split_0_1" shape="560.00,100.00 560.00,96.80 560.00,100.00" radius="0.00">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>

    <junction id=":C_4_0" type="internal" x="598.45" y="98.95" incLanes=":C_3_0 opposing_0" intLanes=":C_0_0 :C_1_0"/>

    <connection from="opposing" to="west" fromLane="0" toLane="0" via=":C_0_0" tl="C" linkIndex="0" dir="s" state="O"/>
    <connection from="pocket" to="east" fromLane="0" toLane="0" via=":C_2_0" tl="C" linkIndex="2" dir="s" state="O"/>
    <connection from="pocket" to="north" fromLane="1" toLane="0" via=":C_3_0" tl="C" linkIndex="3" dir="l" state="o"/>
    <connection from="shared" to="pocket" fromLane="0" toLane="0" via=":split_0_0" dir="s" state="M"/>
    <connection from="shared" to="pocket" fromLane="0" toLane="1" via=":split_0_1" dir="s" state="M"/>
    <connection from="side" to="north" fromLane="0" toLane="0" via=":C_1_0" tl="C" linkIndex="1" dir="s" state="o"/>

    <connection from=":C_0" to="west" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":C_1" to="north" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":C_2" to="east" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":C_3" to="north" fromLane="0" toLane="0" via=":C_4_0" dir="l" state="m"/>
    <connection from=":C_4" to="north" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":split_0" to="pocket" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":split_0" to="pocket" fromLane="1" toLane="1" dir="s" state="M"/>

</net>
