"""What every stage uses: errors, types, constants, files and the machine."""
