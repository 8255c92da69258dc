"""Changing a setting while the broker runs."""

from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource


def set_config(admin, kind, name, settings):
    entries = [ConfigEntry(*setting, incremental_operation=AlterConfigOpType.SET) for setting in settings.items()]
    resource = ConfigResource(kind, name, incremental_configs=entries)
    admin.incremental_alter_configs([resource])[resource].result()
