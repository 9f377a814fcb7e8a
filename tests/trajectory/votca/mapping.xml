<cg_molecule>
  <name>DIMER</name>
  <ident>CHAIN</ident>
  <topology>
    <cg_beads>
      <cg_bead>
        <name>HEAD</name>
        <type>HEAD</type>
        <mapping>head</mapping>
        <beads>1:CHAIN:A1 1:CHAIN:B1</beads>
      </cg_bead>
      <cg_bead>
        <name>TAIL</name>
        <type>TAIL</type>
        <mapping>tail</mapping>
        <beads>1:CHAIN:A2 1:CHAIN:B2 1:CHAIN:A3</beads>
      </cg_bead>
    </cg_beads>
  </topology>
  <maps>
    <map><name>head</name><weights>1 3</weights></map>
    <map><name>tail</name><weights>1 3 1</weights></map>
  </maps>
</cg_molecule>
