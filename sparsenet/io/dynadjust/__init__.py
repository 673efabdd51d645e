"""What DynAdjust's two formats, DNA and DynaML, have in common."""
