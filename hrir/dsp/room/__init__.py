"""Room-acoustic parameters after ISO 3382 and IEC 60268-16."""
