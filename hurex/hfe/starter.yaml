# A task analysis for `hurex hfe FILE`. Replace this invented example with your own.
title: Restore cooling
psa_events: [HFE-PUMP]   # optional: the PSA's own events, to compare with those found here
# joint_floor: 1E-5      # optional: the least joint HEP of failures in one cut set

steps:
  - name: Start the standby pump          # a goal, since it has steps; nest as deeply as you need
    plan: Do 1.1, then 1.2 and 1.3.
    hfe: HFE-PUMP                         # the outcome at stake; its steps inherit it
    steps:
      - name: Notice the low flow
        errors: [C1, R2]                  # SHERPA codes, or D1 to D4; the .xlsx starter lists them
        recovery: A temperature alarm follows.
        recovery_failure: 0.5             # optional; lowers only the measured HEP
        task_type: Verifying alarm occurrence   # optional; measured from a store
      - name: Start pump B
        errors: [A6, A8]
        task_type: Simple (discrete) control
        # observed_as: [4.1, 4.2]         # its step or steps in the store, whose runs then count
      - name: Write the log entry
        errors: [I3]
        hfe: none                         # no safety outcome, so it is screened out
      # A step with no errors is screened out too. Say why under `note`.

events:
  - hfe: HFE-PUMP
    outcome: Cooling is lost for good.
    diagnosis: {stress: high}             # see `hurex sparh levels`; unnamed factors are nominal
    action: nominal                       # none omits a worksheet that the errors call for
    # hep: 3E-3                           # in place of ratings: the mean by any other method,
    # error_factor: 5                     # with its error factor,
    # method: THERP                       # its name
    # source: Calculation 12, table 3     # and its source
    # use: updated                        # lets good training runs lower the HEP,
    # use_reason: The simulator has the same cues and time pressure.
    # after: HFE-EARLIER                  # the failure before it in a sequence
    # dependence: high                    # or {crew: same, time: close, location: same, cues: new}
    # recovery_in_psf: yes                # a rating already credits recovery
    # recovers: HFE-EARLIER               # this event is the recovery of that one
    # procedure: E-3                      # the one in the store that has these steps
    # last_step: 4.2                      # in a store, its times give the chance of being late
    # available_time: 20min               # from the start of a run,
    # cue_step: 2.1                       # or from this step, or the cue on which it was due
    drivers:                              # positive, negative or n/a, each with its reason
      # available_time, stress, scenario_complexity, execution_complexity, experience,
      # procedures, ergonomics, fitness, work_processes
      stress: {effect: negative, reason: Several alarms arrive together.}
