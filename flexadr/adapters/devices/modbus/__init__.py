"""Modbus TCP and RTU, by register map or by SunSpec model."""
