<routes>
    <flow id="turning" period="exp(0.038889)" departSpeed="max"><route edges="shared pocket north"/></flow>
    <flow id="through" period="exp(0.133333)" departSpeed="max"><route edges="shared pocket east"/></flow>
    <flow id="opposing" period="exp(0.105556)" departSpeed="max"><route edges="opposing west"/></flow>
</routes>
