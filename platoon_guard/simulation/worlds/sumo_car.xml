<?xml version="1.0" encoding="UTF-8"?>
<!-- A made-up family car for the realistic engine of SUMO's CC model: 1,500 kg, 190 hp, six gears,
     and tyres that hold 0.72 g. The figures in sumo.py are measured on these values. -->
<vehicles>
  <vehicle id="family_car">
    <gears>
      <gear n="1" ratio="3.6"/>
      <gear n="2" ratio="2.1"/>
      <gear n="3" ratio="1.4"/>
      <gear n="4" ratio="1.05"/>
      <gear n="5" ratio="0.85"/>
      <gear n="6" ratio="0.7"/>
      <differential ratio="3.8"/>
    </gears>
    <!-- kg, and the factor that adds the rotating parts -->
    <mass mass="1500" massFactor="1.08"/>
    <!-- m; rolling resistance is (cr1 + cr2 speed^2) times the weight -->
    <wheels diameter="0.64" friction="0.72" cr1="0.011" cr2="0.0000005"/>
    <!-- the drag coefficient, and the frontal area in square metres -->
    <drag cAir="0.28" section="2.2"/>
    <engine type="poly" efficiency="0.9" cylinders="4" minRpm="1500" maxRpm="6500" tauEx="0.1">
      <!-- hp = x0 + x1 rpm + x2 rpm^2 + x3 rpm^3 -->
      <power x0="0" x1="0.022" x2="0.0000073" x3="-0.00000000094"/>
    </engine>
    <shifting rpm="5500" deltaRpm="200"/>
    <!-- the brakes' time constant, in s -->
    <brakes tau="0.2"/>
  </vehicle>
</vehicles>
