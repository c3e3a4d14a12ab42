"""The model as a Verilog-A module."""

from collections.abc import Sequence

from core.export.document import Document
from core.export.netlist import Ports, Program, heading, in_lines


def write_veriloga(document: Document) -> str:
    ports = Ports.of(document)
    program = Program(document, [f"V({port})" for port in ports.inputs], str)
    results = [f"y_{port}" for port in ports.outputs]
    lines = [f"// {line}" for line in heading(document, ports)]
    lines += ['`include "disciplines.vams"', "", f"module {ports.model}({_listed([*ports.inputs, *ports.outputs])});"]
    declarations = {
        "input": ports.inputs,
        "output": ports.outputs,
        "electrical": [*ports.inputs, *ports.outputs],
        "real": list(program.steps),
    }
    lines += [f"  {keyword} {_listed(names)};" for keyword, names in declarations.items() if names]
    lines += [*(f"  real {result};" for result in results), "", "  analog begin"]
    for name, products in program.steps.items():
        # A sum grows a statement at a time, as compilers recurse over one long expression.
        for part, some in enumerate(in_lines(products)):
            total = "".join(some)
            lines.append(f"    {name} = {name + total if part else total.removeprefix('+')};")
    for port, result, value in zip(ports.outputs, results, program.outputs, strict=True):
        lines += [f"    {result} = {value};", f"    V({port}) <+ {result};"]
    return "\n".join([*lines, "  end", "endmodule"]) + "\n"


def _listed(names: Sequence[str]) -> str:
    return ",\n    ".join(", ".join(some) for some in in_lines(names, 8))
