"""The model as behavioural sources, in the syntax of ngspice."""

from core.export.document import Document
from core.export.netlist import Ports, Program, heading, in_lines

MAX_PINS = 1000
# ngspice differentiates a source by each node in it, at a cost that grows with the square of its length.
_PRODUCTS_PER_SOURCE = 16


def write_spice(document: Document) -> str:
    ports = Ports.of(document)
    pins = [*ports.inputs, *ports.outputs]
    # Past ngspice's limit on pins the sources stand at the top level, under names that start with the model's.
    prefix = "" if len(pins) <= MAX_PINS else f"{ports.model}_"
    program = Program(document, [f"V({port})" for port in ports.inputs], lambda name: f"V({prefix}{name})")

    body = []
    for name, products in program.steps.items():
        node = prefix + name
        if len(products) <= _PRODUCTS_PER_SOURCE:
            body.append(f"B{node} {node} 0 V={_expression(products)}")
        else:
            # Currents into one ohm add up, so that a long sum needs no long line.
            body.append(f"R{node} {node} 0 1")
            for part, some in enumerate(in_lines(products, _PRODUCTS_PER_SOURCE)):
                body.append(f"B{node}_{part} 0 {node} I={_expression(list(some))}")
    body += [f"B{port} {port} 0 V={{{value}}}" for port, value in zip(ports.outputs, program.outputs, strict=True)]

    comments = heading(document, ports)
    if prefix:
        comments.append(f"With over {MAX_PINS} pins there is no subcircuit: drive and read the nodes named above.")
    else:
        comments.append(f"Use: X1 <inputs> <outputs> {ports.model}, with the nodes in the order above.")
        pin_lines = "\n+ ".join(" ".join(some) for some in in_lines(pins, 8))
        body = [f".subckt {ports.model} {pin_lines}", *body, f".ends {ports.model}"]
    return "\n".join([*(f"* {line}" for line in comments), *body]) + "\n"


def _expression(products: list[str]) -> str:
    return "{" + "\n+ ".join("".join(some) for some in in_lines(products)).removeprefix("+") + "}"
