<routes>
    <flow id="turning" period="exp(0.072222)" departSpeed="max"><route edges="shared pocket north"/></flow>
    <flow id="through" period="exp(0.166667)" departSpeed="max"><route edges="shared pocket east"/></flow>
    <flow id="opposing" period="exp(0.208333)" departSpeed="max"><route edges="opposing west"/></flow>
</routes>
