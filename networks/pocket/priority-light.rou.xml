<routes>
    <flow id="turning" period="exp(0.055556)" departSpeed="max"><route edges="shared pocket north"/></flow>
    <flow id="through" period="exp(0.138889)" departSpeed="max"><route edges="shared pocket east"/></flow>
    <flow id="opposing" period="exp(0.166667)" departSpeed="max"><route edges="opposing west"/></flow>
</routes>
