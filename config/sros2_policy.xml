<?xml version="1.0" encoding="UTF-8"?>
<!--
  Least privilege for a rig with vehicles 1 to 3 and one guard. No enclave may call a service:
  add one for the operator if parameters or the lifecycle are to change while driving.
  Where rig.launch.py names a node after its vehicles, as in guard_2, put that name in `node`.
  An enclave's last profile, marked "as needed", is for further range sensors, a field and
  use_sim_time. Delete what your rig does not use, and add a manual_topic if it has one.
-->
<policy version="0.2.0">
  <enclaves>
    <!-- Only the guard may write to the actuators. Only a governor reads platoon/state. -->
    <enclave path="/platoon/guard">
      <profiles><profile ns="/" node="guard">
        <topics publish="ALLOW">
          <topic>/diagnostics</topic>
          <topic>/parameter_events</topic>
          <topic>/rosout</topic>
          <topic>~/transition_event</topic>
          <topic>platoon/guard_status</topic>
          <topic>vehicle_1/cacc/command_safe</topic>
          <topic>vehicle_2/cacc/command_safe</topic>
          <topic>vehicle_3/cacc/command_safe</topic>
        </topics>
        <topics subscribe="ALLOW">
          <topic>platoon/certificate</topic>
          <topic>platoon/guard_status</topic>
          <topic>platoon/state</topic>
          <topic>vehicle_1/cacc/command</topic>
          <topic>vehicle_2/cacc/command</topic>
          <topic>vehicle_3/cacc/command</topic>
        </topics>
        <services reply="ALLOW">
          <service>~/change_state</service>
          <service>~/describe_parameters</service>
          <service>~/get_available_states</service>
          <service>~/get_available_transitions</service>
          <service>~/get_parameter_types</service>
          <service>~/get_parameters</service>
          <service>~/get_state</service>
          <service>~/get_transition_graph</service>
          <service>~/get_type_description</service>
          <service>~/list_parameters</service>
          <service>~/set_parameters</service>
          <service>~/set_parameters_atomically</service>
        </services>
      </profile><profile ns="/" node="guard">
        <!-- As needed. -->
        <topics subscribe="ALLOW">
          <topic>/clock</topic>
        </topics>
      </profile></profiles>
    </enclave>
    <!--
      The guard in shield mode. On a vehicle, keep only that vehicle's topics, and give each guard
      an enclave of its own, so that one vehicle's keys cannot drive another.
    -->
    <enclave path="/platoon/shield">
      <profiles><profile ns="/" node="guard">
        <topics publish="ALLOW">
          <topic>/diagnostics</topic>
          <topic>/parameter_events</topic>
          <topic>/rosout</topic>
          <topic>~/transition_event</topic>
          <topic>vehicle_1/demand_safe</topic>
          <topic>vehicle_2/demand_safe</topic>
          <topic>vehicle_3/demand_safe</topic>
        </topics>
        <topics subscribe="ALLOW">
          <topic>vehicle_1/demand</topic>
          <topic>vehicle_1/odom</topic>
          <topic>vehicle_1/range</topic>
          <topic>vehicle_1/relative_speed</topic>
          <topic>vehicle_2/demand</topic>
          <topic>vehicle_2/odom</topic>
          <topic>vehicle_2/range</topic>
          <topic>vehicle_2/relative_speed</topic>
          <topic>vehicle_3/demand</topic>
          <topic>vehicle_3/odom</topic>
          <topic>vehicle_3/range</topic>
          <topic>vehicle_3/relative_speed</topic>
        </topics>
        <services reply="ALLOW">
          <service>~/change_state</service>
          <service>~/describe_parameters</service>
          <service>~/get_available_states</service>
          <service>~/get_available_transitions</service>
          <service>~/get_parameter_types</service>
          <service>~/get_parameters</service>
          <service>~/get_state</service>
          <service>~/get_transition_graph</service>
          <service>~/get_type_description</service>
          <service>~/list_parameters</service>
          <service>~/set_parameters</service>
          <service>~/set_parameters_atomically</service>
        </services>
      </profile><profile ns="/" node="guard">
        <!-- As needed. -->
        <topics publish="ALLOW">
          <topic>vehicle_[1-3]/field</topic>
        </topics>
        <topics subscribe="ALLOW">
          <topic>/clock</topic>
          <topic>vehicle_[1-3]/range_*</topic>
          <topic>vehicle_[1-3]/relative_speed_*</topic>
          <topic>vehicle_[1-3]/scan</topic>
        </topics>
      </profile></profiles>
    </enclave>
    <!-- watchdog_node. It writes to the actuators, so it is trusted as the guard is. -->
    <enclave path="/platoon/watchdog">
      <profiles><profile ns="/" node="watchdog">
        <topics publish="ALLOW">
          <topic>/diagnostics</topic>
          <topic>/parameter_events</topic>
          <topic>/rosout</topic>
        </topics>
        <topics publish="ALLOW" subscribe="ALLOW">
          <topic>vehicle_1/demand_safe</topic>
          <topic>vehicle_2/demand_safe</topic>
          <topic>vehicle_3/demand_safe</topic>
        </topics>
        <services reply="ALLOW">
          <service>~/describe_parameters</service>
          <service>~/get_parameter_types</service>
          <service>~/get_parameters</service>
          <service>~/get_type_description</service>
          <service>~/list_parameters</service>
          <service>~/set_parameters</service>
          <service>~/set_parameters_atomically</service>
        </services>
      </profile><profile ns="/" node="watchdog">
        <!-- As needed. -->
        <topics subscribe="ALLOW">
          <topic>/clock</topic>
        </topics>
      </profile></profiles>
    </enclave>
    <!-- follower_node in front of a shield. It is untrusted, as any controller there is. -->
    <enclave path="/platoon/follower">
      <profiles><profile ns="/" node="follower">
        <topics publish="ALLOW">
          <topic>/diagnostics</topic>
          <topic>/parameter_events</topic>
          <topic>/rosout</topic>
          <topic>vehicle_1/cacc/command</topic>
          <topic>vehicle_2/cacc/command</topic>
          <topic>vehicle_1/demand</topic>
          <topic>vehicle_2/demand</topic>
          <topic>vehicle_3/demand</topic>
        </topics>
        <topics subscribe="ALLOW">
          <topic>vehicle_1/cacc/command</topic>
          <topic>vehicle_2/cacc/command</topic>
          <topic>vehicle_3/cacc/command</topic>
          <topic>vehicle_1/demand_safe</topic>
          <topic>vehicle_2/demand_safe</topic>
          <topic>vehicle_3/demand_safe</topic>
          <topic>vehicle_1/odom</topic>
          <topic>vehicle_1/range</topic>
          <topic>vehicle_1/relative_speed</topic>
          <topic>vehicle_2/odom</topic>
          <topic>vehicle_2/range</topic>
          <topic>vehicle_2/relative_speed</topic>
          <topic>vehicle_3/odom</topic>
          <topic>vehicle_3/range</topic>
          <topic>vehicle_3/relative_speed</topic>
        </topics>
        <services reply="ALLOW">
          <service>~/describe_parameters</service>
          <service>~/get_parameter_types</service>
          <service>~/get_parameters</service>
          <service>~/get_type_description</service>
          <service>~/list_parameters</service>
          <service>~/set_parameters</service>
          <service>~/set_parameters_atomically</service>
        </services>
      </profile><profile ns="/" node="follower">
        <!-- As needed. -->
        <topics subscribe="ALLOW">
          <topic>/clock</topic>
          <topic>vehicle_[1-3]/range_*</topic>
          <topic>vehicle_[1-3]/relative_speed_*</topic>
          <topic>vehicle_[1-3]/scan</topic>
          <topic>vehicle_[1-3]/steering</topic>
        </topics>
      </profile></profiles>
    </enclave>
    <!-- follower_node behind a clamp or a governor. It drives the actuator, so it is trusted. -->
    <enclave path="/platoon/clamp_follower">
      <profiles><profile ns="/" node="follower">
        <topics publish="ALLOW">
          <topic>/diagnostics</topic>
          <topic>/parameter_events</topic>
          <topic>/rosout</topic>
          <topic>vehicle_1/cacc/command</topic>
          <topic>vehicle_2/cacc/command</topic>
          <topic>vehicle_1/demand_safe</topic>
          <topic>vehicle_2/demand_safe</topic>
          <topic>vehicle_3/demand_safe</topic>
        </topics>
        <topics subscribe="ALLOW">
          <topic>vehicle_1/cacc/command_safe</topic>
          <topic>vehicle_1/odom</topic>
          <topic>vehicle_1/range</topic>
          <topic>vehicle_1/relative_speed</topic>
          <topic>vehicle_2/cacc/command_safe</topic>
          <topic>vehicle_2/odom</topic>
          <topic>vehicle_2/range</topic>
          <topic>vehicle_2/relative_speed</topic>
          <topic>vehicle_3/cacc/command_safe</topic>
          <topic>vehicle_3/odom</topic>
          <topic>vehicle_3/range</topic>
          <topic>vehicle_3/relative_speed</topic>
        </topics>
        <services reply="ALLOW">
          <service>~/describe_parameters</service>
          <service>~/get_parameter_types</service>
          <service>~/get_parameters</service>
          <service>~/get_type_description</service>
          <service>~/list_parameters</service>
          <service>~/set_parameters</service>
          <service>~/set_parameters_atomically</service>
        </services>
      </profile><profile ns="/" node="follower">
        <!-- As needed. -->
        <topics subscribe="ALLOW">
          <topic>/clock</topic>
          <topic>vehicle_[1-3]/range_*</topic>
          <topic>vehicle_[1-3]/relative_speed_*</topic>
        </topics>
      </profile></profiles>
    </enclave>
    <!-- monitor_node, in any mode. It listens from a second node, and writes to no vehicle. -->
    <enclave path="/platoon/monitor">
      <profiles><profile ns="/" node="monitor">
        <topics publish="ALLOW">
          <topic>/parameter_events</topic>
          <topic>/rosout</topic>
          <topic>platoon/markers</topic>
        </topics>
        <services reply="ALLOW">
          <service>~/describe_parameters</service>
          <service>~/get_parameter_types</service>
          <service>~/get_parameters</service>
          <service>~/get_type_description</service>
          <service>~/list_parameters</service>
          <service>~/set_parameters</service>
          <service>~/set_parameters_atomically</service>
        </services>
      </profile><profile ns="/" node="monitor_taps">
        <!-- rclpy creates this publisher with the node, and the monitor removes it at once. -->
        <topics publish="ALLOW">
          <topic>/parameter_events</topic>
        </topics>
        <topics subscribe="ALLOW">
          <topic>/diagnostics</topic>
          <topic>/tf_static</topic>
          <topic>platoon/certificate</topic>
          <topic>platoon/gaps</topic>
          <topic>platoon/guard_status</topic>
          <topic>platoon/state</topic>
          <topic>vehicle_1/cacc/command</topic>
          <topic>vehicle_1/cacc/command_safe</topic>
          <topic>vehicle_1/demand</topic>
          <topic>vehicle_1/demand_safe</topic>
          <topic>vehicle_1/odom</topic>
          <topic>vehicle_1/range</topic>
          <topic>vehicle_1/relative_speed</topic>
          <topic>vehicle_2/cacc/command</topic>
          <topic>vehicle_2/cacc/command_safe</topic>
          <topic>vehicle_2/demand</topic>
          <topic>vehicle_2/demand_safe</topic>
          <topic>vehicle_2/odom</topic>
          <topic>vehicle_2/range</topic>
          <topic>vehicle_2/relative_speed</topic>
          <topic>vehicle_3/cacc/command</topic>
          <topic>vehicle_3/cacc/command_safe</topic>
          <topic>vehicle_3/demand</topic>
          <topic>vehicle_3/demand_safe</topic>
          <topic>vehicle_3/odom</topic>
          <topic>vehicle_3/range</topic>
          <topic>vehicle_3/relative_speed</topic>
          <topic>vehicle_4/odom</topic>
        </topics>
      </profile><profile ns="/" node="monitor">
        <!-- As needed. -->
        <topics subscribe="ALLOW">
          <topic>/clock</topic>
          <topic>vehicle_[1-3]/range_*</topic>
          <topic>vehicle_[1-3]/relative_speed_*</topic>
          <topic>vehicle_[1-3]/scan</topic>
          <topic>vehicle_[1-3]/field</topic>
        </topics>
      </profile></profiles>
    </enclave>
    <!-- Only the planner may publish bounds. -->
    <enclave path="/platoon/planner">
      <profiles><profile ns="/" node="planner">
        <topics publish="ALLOW">
          <topic>/diagnostics</topic>
          <topic>/parameter_events</topic>
          <topic>/rosout</topic>
          <topic>platoon/certificate</topic>
        </topics>
        <topics subscribe="ALLOW">
          <topic>platoon/guard_status</topic>
        </topics>
        <services reply="ALLOW">
          <service>~/describe_parameters</service>
          <service>~/get_parameter_types</service>
          <service>~/get_parameters</service>
          <service>~/get_type_description</service>
          <service>~/list_parameters</service>
          <service>~/set_parameters</service>
          <service>~/set_parameters_atomically</service>
        </services>
      </profile><profile ns="/" node="planner">
        <!-- As needed. -->
        <topics subscribe="ALLOW">
          <topic>/clock</topic>
        </topics>
      </profile></profiles>
    </enclave>
    <!-- Your CACC, which is untrusted. Add its own topics. -->
    <enclave path="/platoon/cacc">
      <profiles><profile ns="/" node="cacc">
        <topics publish="ALLOW">
          <topic>vehicle_1/cacc/command</topic>
          <topic>vehicle_2/cacc/command</topic>
          <topic>vehicle_3/cacc/command</topic>
        </topics>
      </profile></profiles>
    </enclave>
    <!-- Your actuators, sensors, lane keeper and state estimator. Add their own topics. -->
    <enclave path="/platoon/vehicle">
      <profiles><profile ns="/" node="vehicle">
        <topics publish="ALLOW">
          <topic>platoon/state</topic>
          <topic>vehicle_1/odom</topic>
          <topic>vehicle_1/range</topic>
          <topic>vehicle_1/relative_speed</topic>
          <topic>vehicle_2/odom</topic>
          <topic>vehicle_2/range</topic>
          <topic>vehicle_2/relative_speed</topic>
          <topic>vehicle_3/odom</topic>
          <topic>vehicle_3/range</topic>
          <topic>vehicle_3/relative_speed</topic>
        </topics>
        <topics subscribe="ALLOW">
          <topic>vehicle_1/demand_safe</topic>
          <topic>vehicle_2/demand_safe</topic>
          <topic>vehicle_3/demand_safe</topic>
          <topic>vehicle_1/cacc/command_safe</topic>
          <topic>vehicle_2/cacc/command_safe</topic>
          <topic>vehicle_3/cacc/command_safe</topic>
        </topics>
      </profile><profile ns="/" node="vehicle">
        <!-- As needed. -->
        <topics publish="ALLOW">
          <topic>vehicle_[1-3]/range_*</topic>
          <topic>vehicle_[1-3]/relative_speed_*</topic>
          <topic>vehicle_[1-3]/scan</topic>
          <topic>vehicle_[1-3]/steering</topic>
          <topic>/tf_static</topic>
        </topics>
      </profile></profiles>
    </enclave>
  </enclaves>
</policy>
