"""Argument checks, warnings, parallel work and type aliases: tools that know nothing of surveys."""
