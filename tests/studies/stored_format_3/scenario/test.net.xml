<?xml version="1.0" encoding="UTF-8"?>

<net version="1.20" junctionCornerDetail="5" limitTurnSpeed="5.50" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/net_file.xsd">

    <location netOffset="150.00,150.00" convBoundary="0.00,0.00,500.00,300.00" origBoundary="-150.00,-150.00,350.00,150.00" projParameter="!"/>

    <edge id=":A_0" function="internal">
        <lane id=":A_0_0" index="0" speed="6.51" length="9.03" shape="148.40,157.20 148.05,154.75 147.00,153.00 145.25,151.95 142.80,151.60"/>
    </edge>
    <edge id=":A_1" function="internal">
        <lane id=":A_1_0" index="0" speed="8.00" length="14.19" shape="148.40,157.20 148.95,153.35 150.60,150.60 153.35,148.95 157.20,148.40"/>
    </edge>
    <edge id=":A_2" function="internal">
        <lane id=":A_2_0" index="0" speed="6.51" length="9.03" shape="157.20,151.60 154.75,151.95 153.00,153.00 151.95,154.75 151.60,157.20"/>
    </edge>
    <edge id=":A_3" function="internal">
        <lane id=":A_3_0" index="0" speed="13.89" length="14.40" shape="157.20,151.60 142.80,151.60"/>
    </edge>
    <edge id=":A_4" function="internal">
        <lane id=":A_4_0" index="0" speed="13.89" length="14.40" shape="142.80,148.40 157.20,148.40"/>
    </edge>
    <edge id=":A_5" function="internal">
        <lane id=":A_5_0" index="0" speed="8.00" length="4.07" shape="142.80,148.40 146.65,148.95 146.80,149.04"/>
    </edge>
    <edge id=":A_6" function="internal">
        <lane id=":A_6_0" index="0" speed="8.00" length="10.13" shape="146.80,149.04 149.40,150.60 151.05,153.35 151.60,157.20"/>
    </edge>
    <edge id=":B_0" function="internal">
        <lane id=":B_0_0" index="0" speed="13.89" length="14.40" shape="357.20,151.60 342.80,151.60"/>
    </edge>
    <edge id=":B_1" function="internal">
        <lane id=":B_1_0" index="0" speed="8.00" length="4.07" shape="357.20,151.60 353.35,151.05 353.20,150.96"/>
    </edge>
    <edge id=":B_6" function="internal">
        <lane id=":B_6_0" index="0" speed="8.00" length="10.13" shape="353.20,150.96 350.60,149.40 348.95,146.65 348.40,142.80"/>
    </edge>
    <edge id=":B_2" function="internal">
        <lane id=":B_2_0" index="0" speed="6.51" length="9.03" shape="351.60,142.80 351.95,145.25 353.00,147.00 354.75,148.05 357.20,148.40"/>
    </edge>
    <edge id=":B_3" function="internal">
        <lane id=":B_3_0" index="0" speed="8.00" length="14.19" shape="351.60,142.80 351.05,146.65 349.40,149.40 346.65,151.05 342.80,151.60"/>
    </edge>
    <edge id=":B_4" function="internal">
        <lane id=":B_4_0" index="0" speed="6.51" length="9.03" shape="342.80,148.40 345.25,148.05 347.00,147.00 348.05,145.25 348.40,142.80"/>
    </edge>
    <edge id=":B_5" function="internal">
        <lane id=":B_5_0" index="0" speed="13.89" length="14.40" shape="342.80,148.40 357.20,148.40"/>
    </edge>

    <edge id="AB" from="A" to="B" priority="-1">
        <lane id="AB_0" index="0" speed="13.89" length="185.60" shape="157.20,148.40 342.80,148.40"/>
    </edge>
    <edge id="AN" from="A" to="N" priority="-1">
        <lane id="AN_0" index="0" speed="13.89" length="142.80" shape="151.60,157.20 151.60,300.00"/>
    </edge>
    <edge id="AW" from="A" to="W" priority="-1">
        <lane id="AW_0" index="0" speed="13.89" length="142.80" shape="142.80,151.60 0.00,151.60"/>
    </edge>
    <edge id="BA" from="B" to="A" priority="-1">
        <lane id="BA_0" index="0" speed="13.89" length="185.60" shape="342.80,151.60 157.20,151.60"/>
    </edge>
    <edge id="BE" from="B" to="E" priority="-1">
        <lane id="BE_0" index="0" speed="13.89" length="142.80" shape="357.20,148.40 500.00,148.40"/>
    </edge>
    <edge id="BS" from="B" to="S" priority="-1">
        <lane id="BS_0" index="0" speed="13.89" length="142.80" shape="348.40,142.80 348.40,0.00"/>
    </edge>
    <edge id="EB" from="E" to="B" priority="-1">
        <lane id="EB_0" index="0" speed="13.89" length="142.80" shape="500.00,151.60 357.20,151.60"/>
    </edge>
    <edge id="NA" from="N" to="A" priority="-1">
        <lane id="NA_0" index="0" speed="13.89" length="142.80" shape="148.40,300.00 148.40,157.20"/>
    </edge>
    <edge id="SB" from="S" to="B" priority="-1">
        <lane id="SB_0" index="0" speed="13.89" length="142.80" shape="351.60,0.00 351.60,142.80"/>
    </edge>
    <edge id="WA" from="W" to="A" priority="-1">
        <lane id="WA_0" index="0" speed="13.89" length="142.80" shape="0.00,148.40 142.80,148.40"/>
    </edge>

    <tlLogic id="A" type="actuated" programID="0" offset="0">
        <phase duration="40" state="rrGGGg" minDur="5" maxDur="50"/>
        <phase duration="3"  state="rryyyy"/>
        <phase duration="2"  state="rrrrrr"/>
        <phase duration="40" state="GGGrrr" minDur="5" maxDur="50"/>
        <phase duration="3"  state="yyyrrr"/>
        <phase duration="2"  state="rrrrrr"/>
    </tlLogic>
    <tlLogic id="B" type="NEMA" programID="0" offset="0">
        <phase duration="90" state="rrrrGG" minDur="5" maxDur="50" vehext="2" yellow="3" red="2" name="2"/>
        <phase duration="90" state="Ggrrrr" minDur="5" maxDur="50" vehext="2" yellow="3" red="2" name="6"/>
        <phase duration="90" state="rrGGrr" minDur="5" maxDur="50" vehext="2" yellow="3" red="2" name="8"/>
        <param key="barrier2Phases" value="2,6"/>
        <param key="barrierPhases" value="8,8"/>
        <param key="ring1" value="0,2,0,8"/>
        <param key="ring2" value="0,6,0,8"/>
    </tlLogic>

    <junction id="A" type="traffic_light" x="150.00" y="150.00" incLanes="NA_0 BA_0 WA_0" intLanes=":A_0_0 :A_1_0 :A_2_0 :A_3_0 :A_4_0 :A_6_0" shape="146.80,157.20 153.20,157.20 153.64,154.98 154.20,154.20 154.98,153.64 155.98,153.31 157.20,153.20 157.20,146.80 142.80,146.80 142.80,153.20 145.02,153.64 145.80,154.20 146.36,154.98 146.69,155.98">
        <request index="0" response="001000" foes="001000" cont="0"/>
        <request index="1" response="111000" foes="111000" cont="0"/>
        <request index="2" response="000000" foes="100000" cont="0"/>
        <request index="3" response="000000" foes="100011" cont="0"/>
        <request index="4" response="000000" foes="000010" cont="0"/>
        <request index="5" response="001100" foes="001110" cont="1"/>
    </junction>
    <junction id="B" type="traffic_light" x="350.00" y="150.00" incLanes="EB_0 SB_0 AB_0" intLanes=":B_0_0 :B_6_0 :B_2_0 :B_3_0 :B_4_0 :B_5_0" shape="357.20,153.20 357.20,146.80 354.98,146.36 354.20,145.80 353.64,145.02 353.31,144.02 353.20,142.80 346.80,142.80 346.36,145.02 345.80,145.80 345.02,146.36 344.02,146.69 342.80,146.80 342.80,153.20" rightOfWay="allwayStop">
        <request index="0" response="000000" foes="001000" cont="0"/>
        <request index="1" response="110000" foes="111000" cont="1"/>
        <request index="2" response="100000" foes="100000" cont="0"/>
        <request index="3" response="100011" foes="100011" cont="0"/>
        <request index="4" response="000000" foes="000010" cont="0"/>
        <request index="5" response="000000" foes="001110" cont="0"/>
    </junction>
    <junction id="E" type="dead_end" x="500.00" y="150.00" incLanes="BE_0" intLanes="" shape="500.00,150.00 500.00,146.80 500.00,150.00"/>
    <junction id="N" type="dead_end" x="150.00" y="300.00" incLanes="AN_0" intLanes="" shape="150.00,300.00 153.20,300.00 150.00,300.00"/>
    <junction id="S" type="dead_end" x="350.00" y="0.00" incLanes="BS_0" intLanes="" shape="350.00,0.00 346.80,0.00 350.00,0.00"/>
    <junction id="W" type="dead_end" x="0.00" y="150.00" incLanes="AW_0" intLanes="" shape="0.00,150.00 0.00,153.20 0.00,150.00"/>

    <junction id=":A_6_0" type="internal" x="146.80" y="149.04" incLanes=":A_5_0 BA_0" intLanes=":A_1_0 :A_2_0 :A_3_0"/>
    <junction id=":B_6_0" type="internal" x="353.20" y="150.96" incLanes=":B_1_0 AB_0" intLanes=":B_3_0 :B_4_0 :B_5_0"/>

    <connection from="AB" to="BS" fromLane="0" toLane="0" via=":B_4_0" tl="B" linkIndex="4" dir="r" state="w"/>
    <connection from="AB" to="BE" fromLane="0" toLane="0" via=":B_5_0" tl="B" linkIndex="5" dir="s" state="w"/>
    <connection from="BA" to="AN" fromLane="0" toLane="0" via=":A_2_0" tl="A" linkIndex="2" dir="r" state="O"/>
    <connection from="BA" to="AW" fromLane="0" toLane="0" via=":A_3_0" tl="A" linkIndex="3" dir="s" state="O"/>
    <connection from="EB" to="BA" fromLane="0" toLane="0" via=":B_0_0" tl="B" linkIndex="0" dir="s" state="w"/>
    <connection from="EB" to="BS" fromLane="0" toLane="0" via=":B_1_0" tl="B" linkIndex="1" dir="l" state="w"/>
    <connection from="NA" to="AW" fromLane="0" toLane="0" via=":A_0_0" tl="A" linkIndex="0" dir="r" state="o"/>
    <connection from="NA" to="AB" fromLane="0" toLane="0" via=":A_1_0" tl="A" linkIndex="1" dir="l" state="o"/>
    <connection from="SB" to="BE" fromLane="0" toLane="0" via=":B_2_0" tl="B" linkIndex="2" dir="r" state="w"/>
    <connection from="SB" to="BA" fromLane="0" toLane="0" via=":B_3_0" tl="B" linkIndex="3" dir="l" state="w"/>
    <connection from="WA" to="AB" fromLane="0" toLane="0" via=":A_4_0" tl="A" linkIndex="4" dir="s" state="O"/>
    <connection from="WA" to="AN" fromLane="0" toLane="0" via=":A_5_0" tl="A" linkIndex="5" dir="l" state="o"/>

    <connection from=":A_0" to="AW" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":A_1" to="AB" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":A_2" to="AN" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":A_3" to="AW" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":A_4" to="AB" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":A_5" to="AN" fromLane="0" toLane="0" via=":A_6_0" dir="l" state="m"/>
    <connection from=":A_6" to="AN" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":B_0" to="BA" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B_1" to="BS" fromLane="0" toLane="0" via=":B_6_0" dir="l" state="m"/>
    <connection from=":B_6" to="BS" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":B_2" to="BE" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":B_3" to="BA" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":B_4" to="BS" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":B_5" to="BE" fromLane="0" toLane="0" dir="s" state="M"/>

</net>
