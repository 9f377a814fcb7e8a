<topology>
  <molecules>
    <molecule name="CHAIN" nmols="6" nbeads="5">
      <bead name="A1" type="A" mass="1" q="0"/>
      <bead name="B1" type="B" mass="3" q="0"/>
      <bead name="A2" type="A" mass="1" q="0"/>
      <bead name="B2" type="B" mass="3" q="0"/>
      <bead name="A3" type="A" mass="1" q="0"/>
    </molecule>
  </molecules>
</topology>
