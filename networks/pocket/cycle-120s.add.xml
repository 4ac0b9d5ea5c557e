<additional>
    <tlLogic id="C" type="static" programID="long">
        <phase duration="57" state="GrGg"/>
        <phase duration="3" state="yryy"/>
        <phase duration="57" state="rGrr"/>
        <phase duration="3" state="ryrr"/>
    </tlLogic>
</additional>
