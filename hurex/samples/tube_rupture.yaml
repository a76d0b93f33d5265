# A synthetic task analysis for a generic pressurised water reactor. It describes no real plant,
# and its errors and ratings are model-labelled.
title: Steam generator tube rupture
synthetic: yes
psa_events: [HFE-ISOLATE, HFE-COOLDOWN, HFE-REFILL]
joint_floor: 1E-5

steps:
  - name: Identify and isolate the ruptured generator
    plan: Do 1.1, then 1.2, then 1.3.
    hfe: HFE-ISOLATE
    steps:
      - name: Identify the generator
        plan: Do 1.1.1 and 1.1.2 in any order, then 1.1.3.
        steps:
          - name: Check steam line radiation
            errors: [C1, C3]
            recovery: The condenser off-gas alarm gives a second cue.
            recovery_failure: 0.5
            task_type: Verifying alarm occurrence
            observed_as: [3.1, 3.2]
          - name: Compare the level trends
            errors: [R2, D2]
            task_type: Evaluating trend
            observed_as: 3.3
          - name: Enter the tube rupture procedure
            errors: [D2, D4]
            task_type: Transferring procedure
            observed_as: 3.4
      - name: Isolate it
        plan: Do 1.2.1 to 1.2.3 in order.
        steps:
          - name: Close its main steam valve
            errors: [A6, A8]
            recovery: The next step checks the valve's position.
            recovery_failure: 0.1
            task_type: Simple (discrete) control
            observed_as: [4.2, 4.3]
          - name: Raise its relief valve setpoint
            errors: [A4, A8]
            task_type: Simple (continuous) control
            observed_as: 4.1
          - name: Stop its auxiliary feedwater
            errors: [A2, A6]
            task_type: Simple (discrete) control
            observed_as: 4.6
      - name: Ask chemistry for a sample
        errors: [I1]
        hfe: none
        note: The result comes after isolation and changes no action.
  - name: Cool down and depressurise
    plan: Do 2.1 to 2.5 in order; repeat 2.3 until the target is reached.
    hfe: HFE-COOLDOWN
    steps:
      - name: Look up the target temperature
        errors: [R2]
        task_type: Comparing parameter
        observed_as: 5.2
      - name: Order the cooldown
        errors: [I1, I2]
        recovery: The order is repeated back.
        recovery_failure: 0.1
        task_type: Directing manipulation
        observed_as: 5.3
      - name: Dump steam from the intact generators
        errors: [A1, A4]
        task_type: Dynamic manipulation
        observed_as: [5.5, 5.9]
      - name: Spray the pressuriser
        errors: [A1, A8]
        task_type: Dynamic manipulation
        observed_as: [6.3, 6.6]
      - name: Silence the expected alarms
        note: It cannot be done in a way that affects the plant.
  - name: End safety injection
    plan: Do 3.1 and 3.2; if both criteria hold, do 3.3, then 3.4.
    hfe: HFE-END-SI
    steps:
      - name: Check subcooling
        errors: [C1, R2]
        task_type: Comparing parameter
        observed_as: 7.1
      - name: Check the pressuriser level
        errors: [C1]
        task_type: Reading simple value
        observed_as: 7.1
      - name: Stop the injection pumps
        errors: [A2, A9]
        task_type: Simple (discrete) control
        observed_as: [7.2, 7.3]
      - name: Tell the grid operator
        errors: [I1]
        hfe: none

events:
  - hfe: HFE-ISOLATE
    outcome: The ruptured generator stays open to the steam system.
    diagnosis: {stress: high, procedures: symptom_oriented}
    action: {stress: high}
    procedure: SGTR
    last_step: 4.6
    available_time: 23min
    drivers:
      available_time: {effect: n/a, reason: The time allowed is about twice the time needed.}
      stress: {effect: negative, reason: The reactor has tripped and a release is possible.}
      scenario_complexity: {effect: n/a, reason: A single event with the usual symptoms.}
      execution_complexity: {effect: n/a, reason: Three controls on one panel.}
      experience: {effect: n/a, reason: Practised in each training cycle.}
      procedures: {effect: positive, reason: The diagnosis follows symptoms step by step.}
      ergonomics: {effect: n/a, reason: The controls are grouped by loop.}
      fitness: {effect: n/a, reason: A normal shift.}
      work_processes: {effect: n/a, reason: Nothing unusual is known.}
  - hfe: HFE-COOLDOWN
    outcome: The leak goes on until the generator overfills.
    action: {available_time: barely_adequate, stress: high, complexity: moderate}
    diagnosis: nominal
    procedure: SGTR
    last_step: 6.6
    available_time: 25min
    drivers:
      available_time: {effect: negative, reason: The cooldown takes nearly all the time to overfill.}
      stress: {effect: negative, reason: The level in the generator keeps rising.}
      execution_complexity: {effect: negative, reason: Temperature and pressure are steered together.}
  - hfe: HFE-END-SI
    outcome: Injection raises the pressure again and restarts the leak.
    diagnosis: nominal
    action: nominal
    procedure: SGTR
    after: HFE-COOLDOWN
    dependence: {crew: same, time: not close, location: same, cues: new}
