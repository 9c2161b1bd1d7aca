"""Messages give their way out as an option. Put that in terms of the window's controls."""

_INSTEAD = {
    "Make one with --save-filters.": "Save…, above the filters, makes one.",
    "add --salvage to": "run `unbabble separate --salvage` in a terminal to",
    ", or describe bare samples with --raw, such as --raw s16le:16000:6": "",
    "choose another with --track N, or several as one array with --track 1,2.": (
        "for another, run `unbabble separate --track N` in a terminal."
    ),
    "Choose some with --channels, such as --channels 1-8.": "Choose some with Channels (C).",
    "To use it as it is, give --channels.": "To use it as it is, choose its Channels (C).",
    "or try --demo.": "or choose the demo as the source.",
    "try a larger --block or --algorithm auxiva.": "choose the algorithm auxiva.",
    "`unbabble devices` lists what is plugged in.": "Press F5, and choose from the list.",
    "--talker-device NAME plays": "in a terminal, `unbabble live --talker-device NAME` plays",
}


def for_the_window(message: str) -> str:
    for option, control in _INSTEAD.items():
        message = message.replace(option, control)
    return message
