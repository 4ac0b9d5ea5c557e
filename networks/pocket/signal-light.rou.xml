<routes>
    <flow id="turning" period="exp(0.027778)" departSpeed="max"><route edges="shared pocket north"/></flow>
    <flow id="through" period="exp(0.097222)" departSpeed="max"><route edges="shared pocket east"/></flow>
    <flow id="opposing" period="exp(0.083333)" departSpeed="max"><route edges="opposing west"/></flow>
</routes>
