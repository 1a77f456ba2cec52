"""What a cycler is to do, step by step. It knows no instrument and no clock."""
